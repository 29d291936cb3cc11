"""Read and write files a window at a time, without ever holding the whole."""
