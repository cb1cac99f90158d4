from polcover.legend import default_colours


def test_water_is_blue_wherever_it_stands_and_no_colour_repeats():
    colours = default_colours(["beet", "Open water", "river", *map(str, range(252))])
    red, green, blue = bytes.fromhex(colours[1][1:])
    assert blue > green > red
    assert len(set(colours)) == 255
