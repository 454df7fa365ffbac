# Built once, since fused multiply-adds would change the last bits of a seed's rows.
extensions += {
  'sampling': {
    'binding': files('sampling.pyx'),
    'plain': files('copy.c', 'quantiles.c', 'tiles.c'),
  },
}
