"""The MkDocs hook that fills the API page. The folder that defines a public name decides its topic."""

import inspect

import torchprecode as tp
import torchprecode.lightning as tpl

# The topics in the order of the page, each with its folders and single files. A folder that is not listed
# here becomes a topic under its own name, at the end of the page.
TOPICS = {
    "Linear precoders": ["precoders.linear"],
    "Nonlinear precoders": ["precoders.nonlinear", "precoders.solvers"],
    "Wideband precoders": ["precoders.wideband"],
    "Base classes, schemes and fitting": ["precoders", "optim", "kernels"],
    "Networks": ["learned"],
    "Loss terms": ["learned.losses"],
    "Link and powers": ["link"],
    "Modulation": ["link.modulation"],
    "Amplifiers": ["link.amplifiers"],
    "Channels": ["link.channels"],
    "OFDM": ["link.ofdm"],
    "Receivers": ["link._receivers", "learned._soft_bits"],
    "Metrics": ["link.metrics"],
    "Files": ["io"],
    "Sweeps and results": ["lightning._sweep", "study", "results"],
    "Deployment and cost": ["deployment"],
    "Lightning": ["lightning"],
    "Warnings": ["_warnings"],
}
TOPIC_OF_PATH = {path: topic for topic, paths in TOPICS.items() for path in paths}


def topic_of(module):
    path = module.removeprefix("torchprecode.")
    while path not in TOPIC_OF_PATH:
        parent, _, name = path.rpartition(".")
        if not parent or not name.startswith("_"):
            return name.strip("_").replace("_", " ").capitalize()
        path = parent
    return TOPIC_OF_PATH[path]


def names_by_topic():
    topics = {topic: [] for topic in TOPICS}
    for package in tp, tpl:
        for name in sorted(set(package.__all__) - {"__version__"}):
            topic = topic_of(inspect.getmodule(getattr(package, name)).__name__)
            topics.setdefault(topic, []).append(f"{package.__name__}.{name}")
    return topics


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri != "reference/api.md":
        return markdown
    for topic, names in names_by_topic().items():
        markdown += f"\n## {topic}\n\n" + "".join(f"::: {name}\n" for name in names)
    return markdown
