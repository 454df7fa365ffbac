# Built once, since fused multiply-adds would change the last bits of a seed's rows.
extensions += {
  'sampling': {'binding': files('sampling.pyx'), 'plain': files('quantiles.c', 'tiles.c')},
}
