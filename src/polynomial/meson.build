extensions += {
  'polynomial': {
    'binding': files('polynomial.pyx'),
    'plain': files('pivoting.c'),
    'vector': files('expansion.c'),
  },
}
