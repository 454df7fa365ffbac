extensions += {
  'runtime': {'binding': files('runtime.pyx'), 'wide': true, 'plain': files('machine.c')},
}
