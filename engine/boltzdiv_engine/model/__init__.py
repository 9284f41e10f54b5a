"""The paper's model: its equations, its inputs and its utility functions."""
