"""For every process of the tests: collecting as often as Python does would take a quarter of their imports' time."""

import gc

gc.set_threshold(200_000)
