"""Laws as tables with draws for their own error: fitted to the runs, or made from stated ones."""
