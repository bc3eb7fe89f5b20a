import numpy as np


def haversine(lon, lat, person):
    lon, lat = np.radians(lon), np.radians(lat)
    across = np.cos(lat) * np.cos(lat[person]) * np.sin((lon - lon[person]) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(np.sin((lat - lat[person]) / 2) ** 2 + across))
