"""UFL for any case: the form-file contract, weak forms, and their calculus."""
