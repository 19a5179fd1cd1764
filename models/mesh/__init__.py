"""Shoreline retreat from 2D results: Le Coarer, Lizée, Beche and Logez (2023)."""
