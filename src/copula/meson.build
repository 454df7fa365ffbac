extensions += {
  'copula': {
    'binding': files('copula.pyx'),
    'vector': files(
      'cells.c', 'clusters.c', 'controls.c', 'counts.c', 'curves.c', 'dispersion.c', 'fit.c',
      'grid.c', 'independence.c', 'influence.c', 'labels.c', 'pilot.c', 'points.c', 'products.c',
      'ratio.c', 'relief.c', 'search.c', 'signs.c', 'smooth.c', 'terms.c',
    ),
  },
}
