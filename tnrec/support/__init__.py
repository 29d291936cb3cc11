"""Helpers that know nothing of tensor recovery: arrays, ranges, memory, threads, files, tables."""
