"""The four tasks: settings, input checks, defaults and problem set-up."""
