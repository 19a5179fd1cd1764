"""The tutorial's synthetic channel in other forms: with French names, and from HEC-RAS."""

import h5py
import numpy as np

FRENCH = {"bed": "FOND", "depth": "HAUTEUR D'EAU", "surface": "SURFACE LIBRE"}


def write_hecras(path, channel, stages_m, *, feet=False, areas=("Reach",), projection=None):
    """Each quad of the channel is a cell, with one ghost cell; further areas lie 1 km apart."""
    unit = 0.3048 if feet else 1.0
    quads = channel.quads
    lowest = channel.frame(0).bed_m[quads].min(axis=1)
    still = channel.datum_m - channel.slope * channel.along[quads].mean(axis=1)
    levels = np.array([np.maximum(still + stage, lowest) for stage in stages_m])
    with h5py.File(path, "w") as file:
        file.attrs["Units System"] = np.bytes_("US Customary" if feet else "SI Units")
        if projection:
            file.attrs["Projection"] = np.bytes_(projection)
        series = file.create_group(
            "Results/Unsteady/Output/Output Blocks/Base Output/Unsteady Time Series"
        )
        series["Time"] = np.arange(len(stages_m)) / 24
        for index, name in enumerate(areas):
            points = (channel.mesh.xy_m + 1000 * index) / unit
            area = file.create_group(f"Geometry/2D Flow Areas/{name}")
            area["FacePoints Coordinate"] = points
            area["Cells Center Coordinate"] = np.vstack([points[quads].mean(axis=1), points[:1]])
            corners = np.vstack([quads, [0, 1, -1, -1]])
            area["Cells FacePoint Indexes"] = np.pad(corners, ((0, 0), (0, 2)), constant_values=-1)
            area["Cells Minimum Elevation"] = np.append(lowest / unit, np.nan).astype("f4")
            surface = np.pad(levels / unit, ((0, 0), (0, 1))).astype("f4")
            series[f"2D Flow Areas/{name}/Water Surface"] = surface
    return path
