"""The Forecache router: a light NDN forwarder that a controller can direct."""
