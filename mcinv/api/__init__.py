"""The public functions and their results, a module for each job. They join the layers."""
