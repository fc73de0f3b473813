"""Simulated recordings, written with NumPy alone."""

import numpy as np

SIZE = 4096
TIME = np.arange(SIZE)


def signal(seed=0, rms=0.35, edge=0.125):
    x = np.fft.ifft(noise(seed) * (abs(np.fft.fftfreq(SIZE)) < edge))
    return rms * x / x.std()


def noise(seed=9):
    return np.random.default_rng(seed).normal(size=(SIZE, 2)) @ [1, 1j] / np.sqrt(2)


def rapp(x):
    return x / (1 + abs(x) ** 4) ** 0.25


def delayed(y, delay):
    return np.fft.ifft(np.fft.fft(y) * np.exp(-2j * np.pi * delay * np.fft.fftfreq(len(y))))


def turned(y, cycles_per_sample):
    return y * np.exp(2j * np.pi * cycles_per_sample * np.arange(len(y)))
