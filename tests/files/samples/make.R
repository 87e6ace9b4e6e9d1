# Writes the R and SPSS samples, which hold simulated data. Run it in this folder, in a UTF-8 locale.
library(haven)

survey <- tibble::tibble(
  treat = labelled(c(0, 1, 0, 1), c(Control = 0, Tutoring = 1), label = "Arm"),
  score = labelled_spss(c(1, 5, 8, 3), c(Low = 1, Unsure = 8), na_values = 8, label = "Résultat"),
  days = labelled_spss(c(1, 97, -1, 60), na_range = c(97, Inf), na_values = -1),
  sex = labelled_spss(c("M", "F", "X", "M"), c(Male = "M", Female = "F", Unknown = "X"), na_values = "X"),
  age = structure(c(1.5, 2, 3, 4), label = "Age")
)
write_sav(survey, "survey.sav")
from_haven <- read_sav("survey.sav", user_na = TRUE)
from_spss <- foreign::read.spss("survey.sav", to.data.frame = TRUE, use.value.labels = FALSE)
as_factors <- sjlabelled::read_spss("survey.sav", atomic.to.fac = TRUE, verbose = FALSE)

tagged <- survey[c("treat", "age")]
tagged$score <- labelled(c(1, tagged_na("a"), 3, NA), c(Low = 1, Refused = tagged_na("a")))
write_dta(tagged, stata <- tempfile(), version = 12)
from_stata <- foreign::read.dta(stata, convert.factors = FALSE)
stata_factors <- foreign::read.dta(stata)
one_removed <- from_stata
one_removed$treat <- NULL
save(from_haven, from_spss, as_factors, tagged, from_stata, stata_factors, one_removed, file = "labelled.RData")

classes <- tibble::tibble(
  date = as.Date("2020-01-01") + c(0, NA, 2),
  time = as.POSIXct("2020-01-01", tz = "UTC") + c(0, 1, NA),
  wait = as.difftime(c(1, NA, 3), units = "days"),
  id = bit64::as.integer64(c("9007199254740993", NA, "5")),
  level = ordered(c("low", NA, "high"), c("low", "high")),
  named_factor = factor(c(a = "u", b = NA, c = "v")),
  named_count = c(a = 1L, b = NA, c = 3L),
  named_text = c(a = "p", b = NA, c = "é"),
  named_truth = c(a = TRUE, b = NA, c = FALSE),
  latin = iconv(c("é", "ü", "a"), "UTF-8", "latin1"),
  scaled = scale(c(1, 2, 3)),
  sorted = sort(c(3, 1, 2)),
  whole_text = as.character(c(100000L, NA, 100001L)),
  real_text = as.character(c(0.1 + 0.2, 1e5, Inf)),
  items = list(1, "a", NULL),
  grid = matrix(1:6, 3),
  inner = data.frame(a = 1:3),
  bytes = as.raw(1:3)
)
saveRDS(classes, "classes.rds", compress = "bzip2")
saveRDS(classes, "classes-version-2.rds", version = 2, compress = "xz")

trial <- data.frame(x = 1:4, y = c(1, 0, 1, 0))
model <- glm(y ~ x, binomial, trial)
others <- list(lapply, as.environment("package:stats"), rlang::new_weakref(globalenv()), as.raw(1:9))
others <- c(others, compiler::cmpfun(function() function(a) a), list(as.pairlist(as.list(1:3000))))
setClass("Trial", contains = "data.frame")
formal <- new("Trial", trial)
table <- data.table::as.data.table(trial)
save(model, others, formal, table, trial, file = "models.RData", compress = "xz")
save(model, others, formal, table, trial, file = "models-ascii.RData", compress = "xz", ascii = TRUE)
