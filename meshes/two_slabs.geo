// The paper's plate: copper for x < 0 and molybdenum for x > 0. Mesh it with: gmsh -2 two_slabs.geo
size = 0.08;
Point(1) = {-1, 0, 0, size};
Point(2) = {0, 0, 0, size};
Point(3) = {1, 0, 0, size};
Point(4) = {1, 1, 0, size};
Point(5) = {0, 1, 0, size};
Point(6) = {-1, 1, 0, size};
For n In {1:6}
  Line(n) = {n, n % 6 + 1};
EndFor
Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6};
Curve Loop(2) = {2, 3, 4, -7};
Plane Surface(1) = {1};
Plane Surface(2) = {2};

Physical Surface("copper", 1) = {1};
Physical Surface("molybdenum", 2) = {2};
Physical Curve("left", 11) = {6};
Physical Curve("right", 12) = {3};
Physical Curve("bottom", 13) = {1, 2};
Physical Curve("top", 14) = {4, 5};
