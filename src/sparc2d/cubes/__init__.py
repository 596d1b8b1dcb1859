"""From Dopplergrams to the travel times of the average supergranule."""
