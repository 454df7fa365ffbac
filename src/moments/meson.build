extensions += {'moments': {'binding': files('moments.pyx'), 'vector': files('powers.c')}}
