"""An interval's ends: conditions, their terms in the weak form, and open ends."""
