"""Pictures and printed studies. Matplotlib is imported only when a figure is made."""
