"""From curves to an exponent, its interval and a verdict."""
