extensions += {
  'surrogate': {
    'binding': files('surrogate.pyx'),
    'wide': true,
    'vector': files(
      'cholesky.c', 'covariance.c', 'hinges.c', 'histogram.c', 'ladder.c', 'mixtures.c',
      'prediction.c',
    ),
  },
}
