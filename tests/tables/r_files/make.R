# Writes the R files of the tests from invented fixes. Run it in this folder: Rscript make.R
# It needs adehabitatLT, bit64, data.table, hms, lubridate, raster, sf, sp and tibble; with the argument
# "ltraj" it needs only the first, and writes only that file. The objects of amt, ctmm, move and move2 are
# built here with the classes, slots and attributes that those packages give them.

# Two animals of 12 fixes, 3 hours apart, in EPSG:32613. tests/tables/test_r_files.py has the same values.
i <- rep(0:11, 2)
fixes <- data.frame(
  id = rep(c("A", "B"), each = 12),
  time = as.POSIXct("2021-06-13", tz = "UTC") + 10800 * i,
  x = 500000 + 150 * i + rep(c(0, 900), each = 12),
  y = 4500000 + 10 * i^2,
  temp = 10 + i
)
attr(fixes$time, "tzone") <- "America/Denver"
put <- function(object, name, ...) saveRDS(object, paste0(name, ".rds"), ...)

if (identical(commandArgs(TRUE), "ltraj")) {
  put(adehabitatLT::as.ltraj(
    fixes[c("x", "y")], fixes$time, fixes$id, burst = paste(fixes$id, i %/% 6),
    infolocs = fixes["temp"], proj4string = sp::CRS("+proj=utm +zone=13 +datum=WGS84")
  ), "ltraj")
  quit()
}
suppressPackageStartupMessages(library(sp))
apart <- split(fixes[-1], fixes$id)

# Times
seconds <- as.numeric(fixes$time) %% 86400
dated <- function(clock, date = as.Date(fixes$time, tz = "UTC")) {
  table <- fixes[-2]
  table$date <- date
  table$time <- clock
  table
}
put(dated(hms::hms(seconds)), "hms")
put(dated(as.difftime(seconds / 3600, units = "hours")), "difftime")
put(dated(lubridate::hms(format(fixes$time, "%H:%M:%S", tz = "UTC"))), "period")
put(data.table::as.data.table(dated(
  data.table::as.ITime(seconds), data.table::as.IDate(fixes$time, tz = "UTC")
)), "itime")
put(`$<-`(fixes, "time", strptime(format(fixes$time), "%F %T", tz = "America/Denver")), "posixlt")
put(`$<-`(fixes, "time", as.POSIXct(format(as.Date("2021-06-13") + i), tz = "Europe/Rome")), "local_dates")
Sys.setenv(TZ = "America/Denver")
put(`$<-`(fixes, "time", strptime(format(fixes$time), "%F %T")), "posixlt_local")

# Serialisations
put(fixes, "ascii", ascii = TRUE, compress = "xz")
put(fixes, "version2", version = 2, compress = "bzip2")

# Several animals
put(apart, "list")
put(split(fixes, i < 6), "list_by_period")
put(lapply(apart, function(one) split(one, 1:12 > 6)), "list_of_lists")
put(tibble::tibble(sex = "f", wolf = c("A", "B"), data = unname(apart), fit = list(lm(y ~ x, fixes), sum)), "nested")
put(tibble::tibble(id = c("A", "B"), data = unname(apart), few = lapply(apart, head, 3)), "nested_twice")
put(list(fixes = fixes, animals = data.frame(id = c("A", "B"), sex = c("f", "m"))), "unlike_tables")
helper <- function(x) x + 1
model <- lm(y ~ x, fixes)
save(helper, model, apart, file = "workspace.RData")

# sf, amt and move2
points <- sf::st_as_sf(fixes, coords = c("x", "y"), crs = 32613)
put(points, "sf")
put(list(A = points[1:12, -1], B = sf::st_transform(points[13:24, -1], 4326)), "sf_in_two_crs")
put(sf::st_sf(id = "A", geometry = sf::st_sfc(sf::st_linestring(cbind(1:3, 1:3)))), "sf_lines")
put(structure(
  `$<-`(setNames(points, c("bear", "seen", "temp", "geometry")), "utc_time", fixes$time + 600),
  class = c("move2", "sf", "data.frame"), time_column = "seen", track_id_column = "bear",
  track_data = data.frame(bear = c("B", "A"), sex = c("m", "f"))
), "move2")
track <- function(crs) structure(
  setNames(fixes, c("id", "t_", "x_", "y_", "temp")),
  class = c("track_xyt", "track_xy", "tbl_df", "tbl", "data.frame"), crs_ = crs
)
put(track(sf::st_crs(32613)), "amt_sf_crs")
put(track(structure(list(epsg = 32613L, proj4string = "+proj=utm +zone=13"), class = "crs")), "amt_old_sf_crs")
put(track(CRS("+proj=utm +zone=13 +datum=WGS84")), "amt_sp_crs")
put(track(32613), "amt_number_crs")
put(track("+init=epsg:32613"), "amt_text_crs")
put(track(sf::NA_crs_), "amt_no_crs")

# sp and move
spatial <- function(rows, columns) SpatialPointsDataFrame(
  fixes[rows, c("x", "y")], fixes[rows, columns, drop = FALSE], proj4string = CRS("EPSG:32613")
)
put(spatial(1:24, c("id", "time", "temp")), "sp")
slots <- c(timestamps = "POSIXct", idData = "data.frame", sensor = "factor")
Move <- setClass("Move", contains = "SpatialPointsDataFrame", slots = slots)
MoveStack <- setClass("MoveStack", contains = "SpatialPointsDataFrame", slots = c(slots, trackId = "factor"))
animals <- data.frame(sex = c("f", "m"), row.names = c("A", "B"))
put(lapply(1:2, function(k) Move(
  spatial(1:12 + 12 * (k - 1), "temp"), timestamps = fixes$time[1:12], idData = animals[k, , drop = FALSE],
  sensor = factor(rep("gps", 12))
)), "moves")
put(MoveStack(
  spatial(1:24, "temp"), timestamps = fixes$time, idData = animals, sensor = factor(rep("gps", 24)),
  trackId = factor(fixes$id)
), "move_stack")

# ctmm
telemetry <- setClass("telemetry", contains = "data.frame", slots = c(info = "list"))
degrees <- sf::st_coordinates(sf::st_transform(points, 4326))
as_telemetry <- function(name, columns) {
  all <- data.frame(
    timestamp = fixes$time, longitude = degrees[, 1], latitude = degrees[, 2], t = as.numeric(fixes$time),
    fixes[c("x", "y", "temp")]
  )
  info <- list(identity = name, timezone = "UTC", projection = "+proj=utm +zone=13 +datum=WGS84")
  telemetry(all[fixes$id == name, columns], info = info)
}
put(lapply(c("A", "B"), as_telemetry, 1:7), "telemetry")
put(lapply(c("A", "B"), as_telemetry, 4:7), "telemetry_projected")

# Columns of every kind
columns <- data.frame(
  cover = factor(c("wood", NA, "field"), c("wood", "field")), count = c(1L, NA, 3L), wet = c(TRUE, NA, FALSE),
  tag = bit64::as.integer64(c("300234010753370", NA, "7")), code = as.character(c(7L, NA, 9L)),
  site = c(iconv("S\u00fcd", "UTF-8", "latin1"), NA, "\u0141o\u015b"), n = 1:3, n = 4:6, check.names = FALSE
)
columns$scaled <- scale(c(1, 2, 3))
columns$xy <- cbind(X = c(1, 2, 3), Y = c(4, 5, 6))
columns$packed <- data.frame(a = 7:9)
columns$single <- list(1, NULL, 3)
columns$ragged <- list(1:2, 3, 4:6)
put(columns, "columns")

# Strata, whose ids start again for each animal and whose durations are in different units
strata <- function(dt) data.frame(
  step_id_ = rep(1:2, each = 3), case_ = rep(c(TRUE, FALSE, FALSE), 2), dt_ = rep(dt, 6),
  cover = factor(rep(c("wood", "field", "wood"), 2), c("wood", "field"))
)
put(list(A = strata(as.difftime(2, units = "hours")), B = strata(as.difftime(30, units = "mins"))), "strata")

# Objects that are no table
put(raster::raster(matrix(1:4, 2)), "raster")
put(model, "model")
put(list(fixes, as.raw(1:3)), "raw")
