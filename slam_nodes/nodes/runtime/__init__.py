"""What every node needs: parameters, threads, diagnostics, starting and stopping."""
