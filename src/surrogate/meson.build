extensions += {
  'surrogate': {
    'binding': files('surrogate.pyx'),
    'vector': files('covariance.c', 'hinges.c', 'histogram.c', 'ladder.c', 'prediction.c'),
  },
}
