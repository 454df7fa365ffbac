extensions += {'text': {'binding': files('text.pyx'), 'plain': files('cells.c', 'decimal.c', 'lines.c')}}
