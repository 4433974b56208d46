"""The demo: a rendered scene, synthetic viewers, and the whole product around them."""
