"""The report's figures and their style. Matplotlib is imported only when one is drawn."""
