"""From five roe deer's collar exports to a hierarchical fit: python examples/roe_deer.py DATA_FOLDER"""

import sys

import ssfbayes as ssf

folder = sys.argv[1]  # GSM*.csv, corine06.tif, srtm_dem.tif and ndvi/, from Urbano & Cagnacci (2014)
steps = ssf.read_tracks(f"{folder}/GSM*.csv").steps("4h")
cover = ssf.Layer(f"{folder}/corine06.tif", classes={"forest": [23, 24, 25]}, other="open")
habitat = ssf.Habitat({"cover": cover, "elev": f"{folder}/srtm_dem.tif", "ndvi": f"{folder}/ndvi/*.tif"})
model = ssf.Model("cover + scale(elev) + scale(ndvi)", random_effects="id")
posterior = model.sample(ssf.make_strata(steps, habitat), seed=1)
print(posterior)
