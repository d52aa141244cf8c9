// A chip on a heat spreader, in millimetres. Mesh it with: gmsh -3 chip.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 16, 16, 2};
Box(2) = {3, 3, 2, 10, 10, 0.7};
BooleanFragments{ Volume{1, 2}; Delete; }{}

Physical Volume("spreader", 1) = {1};
Physical Volume("chip", 2) = {2};
Physical Surface("sink", 11) = Surface In BoundingBox{-1, -1, -0.01, 17, 17, 0.01};

MeshSize{ PointsOf{ Volume{1}; } } = 2;
MeshSize{ PointsOf{ Volume{2}; } } = 1.1;
