"""One module for each family of methods: its settings, and the functions that build its stages from the recipes."""
