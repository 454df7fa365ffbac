extensions += {
  'surrogate': {
    'binding': files('surrogate.pyx'),
    'plain': files('histogram.c'),
    'vector': files('covariance.c', 'ladder.c'),
  },
}
