"""The one search for a posterior's mode, and the places that it shows to be outliers."""
