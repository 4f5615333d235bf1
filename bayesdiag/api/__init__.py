"""The public functions, with their documentation. The work is done in the layers below."""
