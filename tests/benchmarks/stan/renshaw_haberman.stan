// The posterior of bm.model("renshaw_haberman", textbook=True) for one series. Parameters are scaled to have spreads near 1.
functions {
  #include age_priors.stanfunctions
}
data {
  int A, T;
  vector[A] age;
  matrix[A, T] deaths, exposure;
}
transformed data {
  int C = A + T - 1;
  vector[A] by_age = deaths * ones_vector(T);
  vector[A] level = typical_level(age), crude = log(by_age ./ (exposure * ones_vector(T)));
  vector[A - 1] level_tie = level_correlation(age), slope_tie = rep_vector(0.9, A - 1);
  array[A, T] int cohort;
  vector[C] by_cohort = zeros_vector(C), line = linspaced_vector(C, -1, 1);
  line /= norm2(line);
  for (x in 1:A) {
    for (t in 1:T) {
      cohort[x, t] = t - x + A;
      by_cohort[t - x + A] += deaths[x, t];
    }
  }
  array[A * T] int cohort_of_cell;
  for (t in 1:T) {
    cohort_of_cell[((t - 1) * A + 1):(t * A)] = cohort[:, t];
  }
}
parameters {
  vector<offset=crude, multiplier=inv_sqrt(by_age)>[A] alpha;
  sum_to_zero_vector[A] beta_raw;
  sum_to_zero_vector[T] kappa_raw;
  real<multiplier=0.003 * A> kappa_drift;
  real<lower=0> kappa_sigma;
  // The AR(1)'s own level and slope, which the data do not see, are parameters apart: otherwise they make two ridges.
  sum_to_zero_vector[C] gamma_raw;
  real<multiplier=0.05> gamma_level;
  real<lower=0> gamma_sigma;
  real<lower=0, upper=1> gamma_rho;
}
transformed parameters {
  vector[A] beta = (1 + 0.01 * beta_raw) / A;
  vector[T] kappa = 0.002 * A * kappa_raw;
  vector[C] gamma = 0.005 * (gamma_raw - dot_product(gamma_raw, line) * line);
}
model {
  vector[C] path = gamma + gamma_level + 0.3 * dot_product(gamma_raw, line) * line;
  alpha ~ chain(level, 2, level_tie);
  beta ~ chain(rep_vector(1.0 / A, A), 1.0 / A, slope_tie);
  kappa_drift ~ normal(0, 0.05 * A);
  kappa_sigma ~ lognormal(log(0.015 * A), 1);
  target += normal_lupdf(kappa[2:T] - kappa[1:(T - 1)] | kappa_drift, kappa_sigma);
  gamma_sigma ~ lognormal(log(0.015), 1);
  gamma_rho ~ beta(2, 2);
  target += normal_lupdf(path[1] | 0, gamma_sigma / sqrt(1 - square(gamma_rho)));
  target += normal_lupdf(path[2:C] | gamma_rho * path[1:(C - 1)], gamma_sigma);
  // The Poisson likelihood through its sufficient statistics, which spares most of the work on each cell.
  target += dot_product(by_age, alpha) + dot_product(beta, deaths * kappa) + dot_product(by_cohort, gamma);
  target += -dot_product(exp(alpha), rows_dot_product(exposure, exp(beta * kappa' + to_matrix(gamma[cohort_of_cell], A, T))));
}
