# Writes the R files beside it. Each map has 3 rows and 4 columns of 10 m, with its upper left corner at
# (0, 100), and holds 1 to 12 row by row, with NA in the place of 2.
suppressMessages({library(sp); library(raster)})
cells <- c(1, NA, 3:12)
layer <- raster(nrows = 3, ncols = 4, xmn = 0, xmx = 40, ymn = 70, ymx = 100, vals = cells,
                crs = "+proj=utm +zone=33 +datum=WGS84")
names(layer) <- "elev"
slope <- setNames(layer * 10, "slope")
saveRDS(layer, "RasterLayer.rds")
saveRDS(stack(layer, slope), "RasterStack.rds")
saveRDS(brick(layer, slope), "RasterBrick.rds")
days <- as.Date(c("2020-06-01", "2020-06-09"))
saveRDS(setZ(brick(layer, slope), days), "dated_brick.rds")
saveRDS(as(stack(layer, slope), "SpatialPixelsDataFrame"), "SpatialPixelsDataFrame.rds")
saveRDS(as(stack(layer, slope), "SpatialGridDataFrame"), "SpatialGridDataFrame.rds")
saveRDS(as(layer, "SpatialPixels"), "SpatialPixels.rds")
fixes <- data.frame(x = 1:2, when = days)
elev <- layer
save(elev, slope, fixes, file = "workspace.rda")
saveRDS(list(elev = layer, slope = slope), "list.rds")
saveRDS(fixes, "table.rds")

gained <- layer
gain(gained) <- 2
offs(gained) <- 1
saveRDS(gained, "gain.rds")

cover <- ratify(setValues(layer, as.integer(c(1, NA, rep(1:2, 5)))))
levels(cover) <- data.frame(ID = 1:2, kind = c("forest", "open"))
saveRDS(cover, "classes.rds")

both <- terra::rast(stack(layer, slope))
terra::crs(both) <- "EPSG:32633"
saveRDS(terra::wrap(both), "PackedSpatRaster.rds")
terra::time(both) <- days
saveRDS(terra::wrap(both), "dated_terra.rds")
saveRDS(terra::wrap(terra::rast(cover)), "classes_terra.rds")

# As the package stars lays its objects out. These have been cut from a larger grid, so `from` is not 1.
stars <- function(layers, curvilinear = FALSE, ...) {
  axis <- function(from, to, offset, delta) structure(class = "dimension", list(
    from = from, to = to, offset = offset, delta = delta, refsys = sf::st_crs(32633), point = FALSE, values = NULL))
  layout <- list(affine = c(0, 0), dimensions = c("x", "y"), curvilinear = curvilinear)
  axes <- list(x = axis(3, 6, -20, 10), y = axis(2, 4, 110, -10), ...)
  structure(layers, class = "stars",
            dimensions = structure(axes, raster = structure(layout, class = "stars_raster"), class = "dimensions"))
}
flat <- array(cells, c(x = 4, y = 3))
saveRDS(stars(list(elev = flat, slope = flat * 10)), "stars.rds")
band <- structure(list(from = 1, to = 2, values = c("elev", "slope")), class = "dimension")
saveRDS(stars(list(a = array(c(cells, cells * 10), c(4, 3, 2))), band = band), "stars_bands.rds")
saveRDS(stars(list(elev = flat), curvilinear = TRUE), "stars_curvilinear.rds")

brick_gained <- brick(layer, slope)
gain(brick_gained) <- c(2, 2)
saveRDS(brick_gained, "brick_gain.rds")

# An object whose cells stayed in another file.
on_disk <- raster(layer)
on_disk@file@name <- "elev.grd"
on_disk@data@fromdisk <- TRUE
saveRDS(on_disk, "on_disk.rds")
