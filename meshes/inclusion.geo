// A 2 by 1 plate with a round inclusion, in curved triangles. Mesh it with: gmsh -2 inclusion.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};
Disk(2) = {0.8, 0.5, 0, 0.25};
BooleanFragments{ Surface{1, 2}; Delete; }{}

Physical Surface("plate", 1) = {3};
Physical Surface("inclusion", 2) = {2};
Physical Curve("left", 11) = Curve In BoundingBox{-0.01, -0.01, -1, 0.01, 1.01, 1};
Physical Curve("right", 12) = Curve In BoundingBox{1.99, -0.01, -1, 2.01, 1.01, 1};

Mesh.MeshSizeMax = 0.08;
Mesh.ElementOrder = 2;
