// The posterior of bm.model("lee_carter", textbook=True) for one series. Parameters are scaled to have spreads near 1.
functions {
  #include age_priors.stanfunctions
}
data {
  int A, T;
  vector[A] age;
  matrix[A, T] deaths, exposure;
}
transformed data {
  vector[A] by_age = deaths * ones_vector(T);
  vector[A] level = typical_level(age), crude = log(by_age ./ (exposure * ones_vector(T)));
  vector[A - 1] level_tie = level_correlation(age), slope_tie = rep_vector(0.9, A - 1);
}
parameters {
  vector<offset=crude, multiplier=inv_sqrt(by_age)>[A] alpha;
  sum_to_zero_vector[A] beta_raw;
  sum_to_zero_vector[T] kappa_raw;
  real<multiplier=0.003 * A> kappa_drift;
  real<lower=0> kappa_sigma;
}
transformed parameters {
  vector[A] beta = (1 + 0.01 * beta_raw) / A;
  vector[T] kappa = 0.002 * A * kappa_raw;
}
model {
  alpha ~ chain(level, 2, level_tie);
  beta ~ chain(rep_vector(1.0 / A, A), 1.0 / A, slope_tie);
  kappa_drift ~ normal(0, 0.05 * A);
  kappa_sigma ~ lognormal(log(0.015 * A), 1);
  target += normal_lupdf(kappa[2:T] - kappa[1:(T - 1)] | kappa_drift, kappa_sigma);
  // The Poisson likelihood through its sufficient statistics, which spares most of the work on each cell.
  target += dot_product(by_age, alpha) + dot_product(beta, deaths * kappa);
  target += -dot_product(exp(alpha), rows_dot_product(exposure, exp(beta * kappa')));
}
