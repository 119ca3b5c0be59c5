"""Compiling the device plan for real GPUs with none present, and what their programs tell."""
