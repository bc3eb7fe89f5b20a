"""Forecasting from the past, and scoring that against what came next."""
