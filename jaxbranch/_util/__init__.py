"""What every part needs: errors, arrays, text, files, devices and compiled programs."""
