"""Offline studies that choose equipment and plans."""
