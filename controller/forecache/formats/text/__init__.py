"""From a file to text: `compression`, then `decoding`. `plain_yaml` parses YAML safely."""
