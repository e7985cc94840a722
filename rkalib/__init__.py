"""The exact mean squared error of the randomized Kaczmarz algorithm."""
