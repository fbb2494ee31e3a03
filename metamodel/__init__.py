"""Sampled plans, their simulation in campaigns, and the forest that learns from them."""
