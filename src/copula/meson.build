extensions += {
  'copula': {
    'binding': files('copula.pyx'),
    'wide': true,
    'plain': files('../polynomial/pivoting.c'),
    'vector': files(
      'cells.c', 'counts.c', 'curves.c', 'dispersion.c', 'fit.c', 'gram.c', 'grid.c',
      'independence.c', 'influence.c', 'intervals.c', 'labels.c', 'merge.c', 'pilot.c', 'points.c',
      'products.c', 'ranking.c', 'ratio.c', 'rows.c', 'search.c', 'selection.c', 'signal.c',
      'signs.c', 'smooth.c', 'tails.c', 'terms.c',
    ),
  },
}
