"""Fills gaps from both sides and across channels: arrays in, arrays and error bars out."""
