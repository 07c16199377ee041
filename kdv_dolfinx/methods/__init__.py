"""The two discretisations behind one interface, and the choice between them."""
