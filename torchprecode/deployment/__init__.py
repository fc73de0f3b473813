"""Taking a scheme out of Python, and counting what it costs."""
