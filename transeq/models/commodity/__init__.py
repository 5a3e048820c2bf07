"""Goods on a network: the transportation and spatial-price models."""
