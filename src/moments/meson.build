extensions += {
  'moments': {'binding': files('moments.pyx'), 'vector': files('pieces.c', 'powers.c')},
}
