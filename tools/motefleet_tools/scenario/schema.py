"""The keys of each kind of scenario, with their types, defaults and meanings."""

from typing import Annotated, ClassVar, Literal

from msgspec import Meta, Struct, field

FORMAT = 1
MOST_VARIABLES = 100_000
MOST_CONSTRAINTS = 2_000_000
MOST_VALUES = 10_000
_FAR = 1e12

File = Annotated[str, Meta(title="file")]
_Targets = Annotated[
    Annotated[int, Meta(ge=0, le=MOST_VARIABLES)] | File,
    Meta(description="how many to place at random, or a file"),
]
_Positive = Annotated[float, Meta(gt=0, le=_FAR)]
_Coordinate = Annotated[float, Meta(ge=-_FAR, le=_FAR)]


class Net(Struct, frozen=True):
    loss: Annotated[float, Meta(ge=0, lt=1, description="chance that a frame is lost")] = 0
    jitter: Annotated[
        int, Meta(ge=0, le=10_000, description="most extra delay of a frame, in cycles")
    ] = 0
    duplicate: Annotated[float, Meta(ge=0, le=1, description="chance that a frame comes twice")] = 0


class Settings(Struct, frozen=True, kw_only=True):
    """The keys that every scenario has."""

    kind: ClassVar[str] = "problem"

    algorithm: Annotated[
        str | None, Meta(description="by default, the one that suits the problem")
    ] = None
    seed: Annotated[int, Meta(description="fixes the problem and the agents' random choices")] = 1
    cycles: Annotated[
        Annotated[int, Meta(ge=1)] | None,
        Meta(description="stop after this many; by default 1000 for an incomplete algorithm"),
    ] = None
    faults: Annotated[
        tuple[str, ...], Meta(description="such as 'kill s17 at 2, restart broker at 1 for 0.5'")
    ] = ()
    net: Net = field(default_factory=Net)


class Coloring(Settings, frozen=True, kw_only=True):
    kind: ClassVar[str] = "coloring"

    graph: Annotated[File | None, Meta(description="a graph file, in place of a random one")] = None
    nodes: Annotated[int, Meta(ge=0, le=MOST_VARIABLES, description="vertices")] = 30
    edges: Annotated[
        Annotated[int, Meta(ge=0, le=MOST_CONSTRAINTS)] | None,
        Meta(description="by default 2.3 a vertex"),
    ] = None
    colors: Annotated[int, Meta(ge=1, le=MOST_VALUES, description="colours to use")] = 3
    planted: Annotated[bool, Meta(description="build the graph around a hidden colouring")] = True
    agents: Annotated[
        Annotated[int, Meta(ge=1)] | None,
        Meta(description="agents that share the vertices; by default one a vertex"),
    ] = None


class Tracking(Settings, frozen=True, kw_only=True):
    """The keys of a sensor field, whether its targets stand or move."""

    sensors: Annotated[File | None, Meta(description="a layout file, in place of the grid")] = None
    sensor_columns: Annotated[
        tuple[str, ...] | None, Meta(description="the layout file's columns, such as id,x,y")
    ] = None
    grid: Annotated[
        tuple[Annotated[int, Meta(ge=1, le=1000)], Annotated[int, Meta(ge=1, le=1000)]],
        Meta(description="the grid's columns and rows of sensors"),
    ] = (16, 14)
    size: Annotated[
        tuple[Annotated[float, Meta(gt=0, le=_FAR)], Annotated[float, Meta(gt=0, le=_FAR)]],
        Meta(description="the grid's width and height"),
    ] = (200, 200)
    targets: _Targets = 30
    columns: Annotated[
        tuple[str, ...] | None, Meta(description="the target file's columns, such as id,x,y")
    ] = None
    offset: Annotated[
        tuple[_Coordinate, _Coordinate],
        Meta(description="added to the positions in the target file"),
    ] = (0, 0)
    range: Annotated[
        float, Meta(gt=0, le=_FAR, description="sensing radius, in the layout's unit")
    ] = 22.5
    need: Annotated[int, Meta(ge=1, le=100, description="sensors that a target needs")] = 3
    capacity: Annotated[
        Annotated[int, Meta(ge=1, le=MOST_VARIABLES)] | Literal["all"] | None,
        Meta(description="targets that a sensor serves at once; 1, but all with readings"),
    ] = None
    obstacles: Annotated[File | None, Meta(description="walls and polygons that block sight")] = (
        None
    )
    image: Annotated[
        File | None, Meta(description="a floor plan, site image or ROS map, for the dashboard")
    ] = None
    image_bounds: Annotated[
        tuple[_Coordinate, _Coordinate, _Coordinate, _Coordinate] | None,
        Meta(description="the image's left,bottom,right,top; by default from its world file"),
    ] = None
    image_crs: Annotated[
        str | None, Meta(description="the image's system, such as EPSG:3857, if not degrees")
    ] = None
    priorities: Annotated[
        tuple[str, ...], Meta(description="targets whose priority is not 1, such as t3=5,t8=2")
    ] = ()


class Snapshot(Tracking, frozen=True, kw_only=True):
    kind: ClassVar[str] = "tracking"

    weighted: Annotated[
        bool, Meta(description="maximise the priority of the fully served targets")
    ] = False
    ration: Annotated[
        bool, Meta(description="where sensors are too few, go on to serve whom they can")
    ] = True


class Moving(Tracking, frozen=True, kw_only=True):
    kind: ClassVar[str] = "tracking-moving"

    targets: _Targets = 22
    motion: Annotated[
        Literal["waypoint", "crossing"], Meta(description="how generated targets move")
    ] = "waypoint"
    speed: Annotated[float, Meta(ge=0, le=_FAR, description="of generated targets")] = 2
    fps: Annotated[_Positive | None, Meta(description="frames a second in the target file")] = None
    gap: Annotated[
        _Positive | None,
        Meta(description="a longer pause in the file is absence; by default 5 samples, or 2 s"),
    ] = None
    duration: Annotated[
        _Positive | Literal["forever"] | None,
        Meta(description="seconds to run, or forever; by default 60, or the whole file"),
    ] = None
    backlog: Annotated[
        float, Meta(ge=1, le=1e7, description="seconds of estimates and readings that nodes keep")
    ] = 3600
    drift: Annotated[
        float,
        Meta(ge=0, le=10_000, description="under sim, most error of a node's clock, in ppm"),
    ] = 0
    tick: Annotated[float, Meta(ge=0.01, le=86_400, description="seconds between estimates")] = 0.5
    rate: Annotated[
        float, Meta(ge=0.001, le=10_000, description="under launch, scenario seconds a second")
    ] = 1
    noise: Annotated[
        float,
        Meta(
            ge=0, le=_FAR, description="standard deviation of a range; for real ones a first guess"
        ),
    ] = 0.5
    miss: Annotated[float, Meta(ge=0, le=1, description="chance of a missed detection")] = 0
    measure: Annotated[
        tuple[Literal["range", "rssi", "bearing"], ...],
        Meta(description="what simulated sensors read: any of range, rssi and bearing"),
    ] = ("range",)
    wild: Annotated[float, Meta(ge=0, le=1, description="chance that a range is wild")] = 0
    bias: Annotated[
        float, Meta(ge=0, le=_FAR, description="standard deviation of the sensors' own offsets")
    ] = 0
    blocked: Annotated[
        float, Meta(ge=0, le=1, description="share of the time that a path is blocked, and long")
    ] = 0
    rssi_noise: Annotated[float, Meta(ge=0, le=100, description="of simulated rssi, in dB")] = 4
    bearing_noise: Annotated[
        float, Meta(ge=0, le=180, description="of simulated bearings, in degrees")
    ] = 3
    save_log: Annotated[
        bool, Meta(description="write the layout, readings and truth to the run's folder")
    ] = False
    readings: Annotated[
        tuple[File, ...], Meta(description="logs or a bag, in place of the simulated world")
    ] = ()
    reading_columns: Annotated[
        tuple[str, ...] | None, Meta(description="the log's columns, such as t,sensor,target,rssi")
    ] = None
    reading_topics: Annotated[
        tuple[str, ...], Meta(description="the topics to read, where the log is a ROS bag")
    ] = ()
    truth: Annotated[File | None, Meta(description="trajectories on the log's clock, to score")] = (
        None
    )
    truth_topics: Annotated[
        tuple[str, ...], Meta(description="the topics of poses, where the truth is a ROS bag")
    ] = ()
    height: Annotated[
        Annotated[float, Meta(ge=-_FAR, le=_FAR)] | Literal["free"] | None,
        Meta(description="the targets' height, or free to estimate it; the layout's z then counts"),
    ] = None
    timeout: Annotated[
        _Positive | None,
        Meta(description="seconds without a reading that end a track; by default, learnt"),
    ] = None


class MaxCsp(Settings, frozen=True, kw_only=True):
    kind: ClassVar[str] = "maxcsp"

    variables: Annotated[int, Meta(ge=0, le=2000, description="one an agent")] = 10
    domain: Annotated[int, Meta(ge=1, le=1000, description="values of a variable")] = 10
    density: Annotated[
        float, Meta(ge=0, le=1, description="share of the pairs of variables with a constraint")
    ] = 0.4
    tightness: Annotated[
        float, Meta(ge=0, le=1, description="share of a constraint's pairs of values that cost 1")
    ] = 0.5
    hard: Annotated[bool, Meta(description="forbid those pairs: a satisfaction problem")] = False


class ProblemFile(Settings, frozen=True, kw_only=True):
    file: Annotated[File | None, Meta(description="XCSP, XDisCSP, WCSP or pyDCOP YAML")] = None


KINDS: dict[str, type[Settings]] = {
    kind.kind: kind for kind in (Coloring, Snapshot, Moving, MaxCsp, ProblemFile)
}
