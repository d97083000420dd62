
# version 30001

data_optics

loop_
_rlnOpticsGroup #1
_rlnImagePixelSize #2
_rlnVoltage #3
_rlnSphericalAberration #4
_rlnAmplitudeContrast #5
_rlnImageSize #6
_rlnImageDimensionality #7
_aspireNoCTF #8
_rlnOpticsGroupName #9
1 12.000000 300.000000 2.000000 0.07 20 2 1 opticsGroup1


# version 30001

data_particles

loop_
_aceContrast #1
_rlnImageName #2
_aceContrastStd #3
_rlnOpticsGroup #4
_aceFlag #5
_rlnMicrographName #6
_aceClass #7
_rlnCoordinateX #8
_aceReason #9
_rlnCoordinateY #10
_rlnOriginXAngst #11
_rlnOriginYAngst #12
_rlnClassNumber #13
_rlnImageOriginalName #14
_aceQuality #15
1.300831 000001@denoised.mrcs 0.114451  1 ok      =1.mrc         1  0.000000   none    0.000000   0.000000 -0.000000 1 000001@Extract/particles_0001.mrcs 0.716962
0.530052 000002@denoised.mrcs 0.121767  1 ok      Movies/a,b.mrc 8  40.500000  none    0.000000   0.500000 -0.500000 2 000002@Extract/particles_0001.mrcs 0.565784
1.116699 000003@denoised.mrcs 0.0927358 1 ok      c.mrc          20 81.000000  none    0.000000   1.000000 -0.000000 3 000003@Extract/particles_0001.mrcs 0.675308
1.021224 000004@denoised.mrcs 0.0882153 1 ok      =1.mrc         8  121.500000 none    0.000000   0.000000 -0.500000 4 000004@Extract/particles_0001.mrcs 0.678311
0.598614 000005@denoised.mrcs 0.0876663 1 ok      Movies/a,b.mrc 12 162.000000 none    0.000000   0.500000 -0.000000 1 000005@Extract/particles_0001.mrcs 0.765992
0.998442 000006@denoised.mrcs 0.0796918 1 ok      c.mrc          14 202.500000 none    0.000000   1.000000 -0.500000 2 000006@Extract/particles_0001.mrcs 0.710416
1.055195 000007@denoised.mrcs 0.0668494 1 ok      =1.mrc         6  243.000000 none    0.000000   0.000000 -0.000000 3 000007@Extract/particles_0001.mrcs 0.856812
1.000000 000008@denoised.mrcs 0.303496  1 invalid Movies/a,b.mrc 0  283.500000 invalid 0.000000   0.500000 -0.500000 4 000008@Extract/particles_0001.mrcs 0.000000
0.849361 000009@denoised.mrcs 0.0714745 1 ok      c.mrc          11 324.000000 none    0.000000   1.000000 -0.000000 1 000009@Extract/particles_0001.mrcs 0.758327
0.715130 000010@denoised.mrcs 0.0740758 1 ok      =1.mrc         5  364.500000 none    0.000000   0.000000 -0.500000 2 000010@Extract/particles_0001.mrcs 0.718677
0.495542 000011@denoised.mrcs 0.128401  1 ok      Movies/a,b.mrc 13 0.000000   none    40.250000  0.500000 -0.000000 3 000011@Extract/particles_0001.mrcs 0.587276
0.921087 000012@denoised.mrcs 0.101193  1 ok      c.mrc          1  40.500000  none    40.250000  1.000000 -0.500000 4 000012@Extract/particles_0001.mrcs 0.611635
1.264333 000013@denoised.mrcs 0.0920785 1 ok      =1.mrc         3  81.000000  none    40.250000  0.000000 -0.000000 1 000013@Extract/particles_0001.mrcs 0.697404
1.397729 000014@denoised.mrcs 0.103722  1 ok      Movies/a,b.mrc 9  121.500000 none    40.250000  0.500000 -0.500000 2 000014@Extract/particles_0001.mrcs 0.696792
1.160172 000015@denoised.mrcs 0.0888765 1 ok      c.mrc          11 162.000000 none    40.250000  1.000000 -0.000000 3 000015@Extract/particles_0001.mrcs 0.776233
0.777228 000016@denoised.mrcs 0.0765522 1 ok      =1.mrc         10 202.500000 none    40.250000  0.000000 -0.500000 4 000016@Extract/particles_0001.mrcs 0.777789
1.365219 000017@denoised.mrcs 0.0975655 1 ok      Movies/a,b.mrc 4  243.000000 none    40.250000  0.500000 -0.000000 1 000017@Extract/particles_0001.mrcs 0.838619
0.734983 000018@denoised.mrcs 0.075406  1 ok      c.mrc          14 283.500000 none    40.250000  1.000000 -0.500000 2 000018@Extract/particles_0001.mrcs 0.718735
1.328012 000019@denoised.mrcs 0.0881921 1 ok      =1.mrc         13 324.000000 none    40.250000  0.000000 -0.000000 3 000019@Extract/particles_0001.mrcs 0.774658
0.486960 000020@denoised.mrcs 0.101529  1 ok      Movies/a,b.mrc 15 364.500000 none    40.250000  0.500000 -0.500000 4 000020@Extract/particles_0001.mrcs 0.618964
0.810669 000021@denoised.mrcs 0.120206  1 ok      c.mrc          2  0.000000   none    80.500000  1.000000 -0.000000 1 000021@Extract/particles_0001.mrcs 0.593989
0.533376 000022@denoised.mrcs 0.118702  1 ok      =1.mrc         1  40.500000  none    80.500000  0.000000 -0.500000 2 000022@Extract/particles_0001.mrcs 0.566251
1.230197 000023@denoised.mrcs 0.095124  1 ok      Movies/a,b.mrc 14 81.000000  none    80.500000  0.500000 -0.000000 3 000023@Extract/particles_0001.mrcs 0.742623
1.309706 000024@denoised.mrcs 0.101584  1 ok      c.mrc          11 121.500000 none    80.500000  1.000000 -0.500000 4 000024@Extract/particles_0001.mrcs 0.816172
1.468809 000025@denoised.mrcs 0.107010  1 ok      =1.mrc         12 162.000000 none    80.500000  0.000000 -0.000000 1 000025@Extract/particles_0001.mrcs 0.843327
1.387848 000026@denoised.mrcs 0.106306  1 ok      Movies/a,b.mrc 17 202.500000 none    80.500000  0.500000 -0.500000 2 000026@Extract/particles_0001.mrcs 0.782135
1.031235 000027@denoised.mrcs 0.0705092 1 ok      c.mrc          2  243.000000 none    80.500000  1.000000 -0.000000 3 000027@Extract/particles_0001.mrcs 0.709710
1.040210 000028@denoised.mrcs 0.0685507 1 ok      =1.mrc         5  283.500000 none    80.500000  0.000000 -0.500000 4 000028@Extract/particles_0001.mrcs 0.760289
1.368069 000029@denoised.mrcs 0.092753  1 ok      Movies/a,b.mrc 10 324.000000 none    80.500000  0.500000 -0.000000 1 000029@Extract/particles_0001.mrcs 0.863489
1.400619 000030@denoised.mrcs 0.0904421 1 ok      c.mrc          3  364.500000 none    80.500000  1.000000 -0.500000 2 000030@Extract/particles_0001.mrcs 0.917878
0.643955 000031@denoised.mrcs 0.111402  1 ok      =1.mrc         7  0.000000   none    120.750000 0.000000 -0.000000 3 000031@Extract/particles_0001.mrcs 0.635184
0.577587 000032@denoised.mrcs 0.105311  1 ok      Movies/a,b.mrc 7  40.500000  none    120.750000 0.500000 -0.500000 4 000032@Extract/particles_0001.mrcs 0.623528
1.266720 000033@denoised.mrcs 0.0938049 1 ok      c.mrc          7  81.000000  none    120.750000 1.000000 -0.000000 1 000033@Extract/particles_0001.mrcs 0.697377
0.699476 000034@denoised.mrcs 0.0854844 1 ok      =1.mrc         6  121.500000 none    120.750000 0.000000 -0.500000 2 000034@Extract/particles_0001.mrcs 0.717797
1.204311 000035@denoised.mrcs 0.0824472 1 ok      Movies/a,b.mrc 22 162.000000 none    120.750000 0.500000 -0.000000 3 000035@Extract/particles_0001.mrcs 0.720678
1.312247 000036@denoised.mrcs 0.0919067 1 ok      c.mrc          5  202.500000 none    120.750000 1.000000 -0.500000 4 000036@Extract/particles_0001.mrcs 0.779369
1.349080 000037@denoised.mrcs 0.101454  1 ok      =1.mrc         4  243.000000 none    120.750000 0.000000 -0.000000 1 000037@Extract/particles_0001.mrcs 0.786732
0.616694 000038@denoised.mrcs 0.0887743 1 ok      Movies/a,b.mrc 23 283.500000 none    120.750000 0.500000 -0.500000 2 000038@Extract/particles_0001.mrcs 0.676786
1.278739 000039@denoised.mrcs 0.0913824 1 ok      c.mrc          1  324.000000 none    120.750000 1.000000 -0.000000 3 000039@Extract/particles_0001.mrcs 0.745141
0.616728 000040@denoised.mrcs 0.0824071 1 ok      =1.mrc         4  364.500000 none    120.750000 0.000000 -0.500000 4 000040@Extract/particles_0001.mrcs 0.698455
0.990512 000041@denoised.mrcs 0.0976921 1 ok      Movies/a,b.mrc 9  0.000000   none    161.000000 0.500000 -0.000000 1 000041@Extract/particles_0001.mrcs 0.669243
0.586871 000042@denoised.mrcs 0.120513  1 ok      c.mrc          8  40.500000  none    161.000000 1.000000 -0.500000 2 000042@Extract/particles_0001.mrcs 0.602558
0.775819 000043@denoised.mrcs 0.0929484 1 ok      =1.mrc         10 81.000000  none    161.000000 0.000000 -0.000000 3 000043@Extract/particles_0001.mrcs 0.696482
0.860137 000044@denoised.mrcs 0.0989031 1 ok      Movies/a,b.mrc 15 121.500000 none    161.000000 0.500000 -0.500000 4 000044@Extract/particles_0001.mrcs 0.612992
1.192096 000045@denoised.mrcs 0.0793214 1 ok      c.mrc          6  162.000000 none    161.000000 1.000000 -0.000000 1 000045@Extract/particles_0001.mrcs 0.722493
0.958052 000046@denoised.mrcs 0.0754676 1 ok      =1.mrc         10 202.500000 none    161.000000 0.000000 -0.500000 2 000046@Extract/particles_0001.mrcs 0.773795
1.214023 000047@denoised.mrcs 0.0791099 1 ok      Movies/a,b.mrc 2  243.000000 none    161.000000 0.500000 -0.000000 3 000047@Extract/particles_0001.mrcs 0.758107
1.108202 000048@denoised.mrcs 0.0699809 1 ok      c.mrc          18 283.500000 none    161.000000 1.000000 -0.500000 4 000048@Extract/particles_0001.mrcs 0.788630
0.899208 000049@denoised.mrcs 0.0588567 1 ok      =1.mrc         3  324.000000 none    161.000000 0.000000 -0.000000 1 000049@Extract/particles_0001.mrcs 0.784914
1.234955 000050@denoised.mrcs 0.0738508 1 ok      Movies/a,b.mrc 6  364.500000 none    161.000000 0.500000 -0.500000 2 000050@Extract/particles_0001.mrcs 0.870455
0.762435 000051@denoised.mrcs 0.112412  1 ok      c.mrc          5  0.000000   none    201.250000 1.000000 -0.000000 3 000051@Extract/particles_0001.mrcs 0.554014
1.091116 000052@denoised.mrcs 0.103986  1 ok      =1.mrc         1  40.500000  none    201.250000 0.000000 -0.500000 4 000052@Extract/particles_0001.mrcs 0.737070
0.709389 000053@denoised.mrcs 0.098204  1 ok      Movies/a,b.mrc 3  81.000000  none    201.250000 0.500000 -0.000000 1 000053@Extract/particles_0001.mrcs 0.684192
0.558033 000054@denoised.mrcs 0.111531  1 ok      c.mrc          2  121.500000 none    201.250000 1.000000 -0.500000 2 000054@Extract/particles_0001.mrcs 0.623858
1.103738 000055@denoised.mrcs 0.0712569 1 ok      =1.mrc         12 162.000000 none    201.250000 0.000000 -0.000000 3 000055@Extract/particles_0001.mrcs 0.738969
0.950943 000056@denoised.mrcs 0.0717633 1 ok      Movies/a,b.mrc 13 202.500000 none    201.250000 0.500000 -0.500000 4 000056@Extract/particles_0001.mrcs 0.718504
0.745508 000057@denoised.mrcs 0.0751431 1 ok      c.mrc          9  243.000000 none    201.250000 1.000000 -0.000000 1 000057@Extract/particles_0001.mrcs 0.761985
1.401854 000058@denoised.mrcs 0.0960299 1 ok      =1.mrc         2  283.500000 none    201.250000 0.000000 -0.500000 2 000058@Extract/particles_0001.mrcs 0.753622
0.716638 000059@denoised.mrcs 0.0727566 1 ok      Movies/a,b.mrc 13 324.000000 none    201.250000 0.500000 -0.000000 3 000059@Extract/particles_0001.mrcs 0.734783
1.235049 000060@denoised.mrcs 0.0784624 1 ok      c.mrc          8  364.500000 none    201.250000 1.000000 -0.500000 4 000060@Extract/particles_0001.mrcs 0.752750
1.356196 000061@denoised.mrcs 0.115432  1 ok      =1.mrc         10 0.000000   none    241.500000 0.000000 -0.000000 1 000061@Extract/particles_0001.mrcs 0.720417
0.923670 000062@denoised.mrcs 0.106386  1 ok      Movies/a,b.mrc 11 40.500000  none    241.500000 0.500000 -0.500000 2 000062@Extract/particles_0001.mrcs 0.648154
0.762323 000063@denoised.mrcs 0.0837382 1 ok      c.mrc          12 81.000000  none    241.500000 1.000000 -0.000000 3 000063@Extract/particles_0001.mrcs 0.736310
0.797837 000064@denoised.mrcs 0.0832113 1 ok      =1.mrc         4  121.500000 none    241.500000 0.000000 -0.500000 4 000064@Extract/particles_0001.mrcs 0.648572
1.263992 000065@denoised.mrcs 0.0919364 1 ok      Movies/a,b.mrc 4  162.000000 none    241.500000 0.500000 -0.000000 1 000065@Extract/particles_0001.mrcs 0.752167
1.492113 000066@denoised.mrcs 0.109928  1 ok      c.mrc          7  202.500000 none    241.500000 1.000000 -0.500000 2 000066@Extract/particles_0001.mrcs 0.751411
0.890446 000067@denoised.mrcs 0.0702198 1 ok      =1.mrc         5  243.000000 none    241.500000 0.000000 -0.000000 3 000067@Extract/particles_0001.mrcs 0.706381
1.468344 000068@denoised.mrcs 0.113648  1 ok      Movies/a,b.mrc 16 283.500000 none    241.500000 0.500000 -0.500000 4 000068@Extract/particles_0001.mrcs 0.850310
0.769370 000069@denoised.mrcs 0.0738176 1 ok      c.mrc          19 324.000000 none    241.500000 1.000000 -0.000000 1 000069@Extract/particles_0001.mrcs 0.736881
0.988930 000070@denoised.mrcs 0.0642073 1 ok      =1.mrc         19 364.500000 none    241.500000 0.000000 -0.500000 2 000070@Extract/particles_0001.mrcs 0.767156
0.536190 000071@denoised.mrcs 0.124836  1 ok      Movies/a,b.mrc 1  0.000000   none    281.750000 0.500000 -0.000000 3 000071@Extract/particles_0001.mrcs 0.600895
1.460313 000072@denoised.mrcs 0.119167  1 ok      c.mrc          14 40.500000  none    281.750000 1.000000 -0.500000 4 000072@Extract/particles_0001.mrcs 0.738072
1.139737 000073@denoised.mrcs 0.0861826 1 ok      =1.mrc         9  81.000000  none    281.750000 0.000000 -0.000000 1 000073@Extract/particles_0001.mrcs 0.772020
1.319918 000074@denoised.mrcs 0.0961254 1 ok      Movies/a,b.mrc 22 121.500000 none    281.750000 0.500000 -0.500000 2 000074@Extract/particles_0001.mrcs 0.725107
1.261982 000075@denoised.mrcs 0.0908638 1 ok      c.mrc          18 162.000000 none    281.750000 1.000000 -0.000000 3 000075@Extract/particles_0001.mrcs 0.761429
1.396444 000076@denoised.mrcs 0.103395  1 ok      =1.mrc         20 202.500000 none    281.750000 0.000000 -0.500000 4 000076@Extract/particles_0001.mrcs 0.713792
0.492534 000077@denoised.mrcs 0.106301  1 ok      Movies/a,b.mrc 16 243.000000 none    281.750000 0.500000 -0.000000 1 000077@Extract/particles_0001.mrcs 0.608084
0.873554 000078@denoised.mrcs 0.0673289 1 ok      c.mrc          2  283.500000 none    281.750000 1.000000 -0.500000 2 000078@Extract/particles_0001.mrcs 0.786988
0.738964 000079@denoised.mrcs 0.0795449 1 ok      =1.mrc         11 324.000000 none    281.750000 0.000000 -0.000000 3 000079@Extract/particles_0001.mrcs 0.724694
1.276784 000080@denoised.mrcs 0.0782217 1 ok      Movies/a,b.mrc 6  364.500000 none    281.750000 0.500000 -0.500000 4 000080@Extract/particles_0001.mrcs 0.905446
1.088801 000081@denoised.mrcs 0.09409   1 ok      c.mrc          7  0.000000   none    322.000000 1.000000 -0.000000 1 000081@Extract/particles_0001.mrcs 0.689461
1.196768 000082@denoised.mrcs 0.0899996 1 ok      =1.mrc         3  40.500000  none    322.000000 0.000000 -0.500000 2 000082@Extract/particles_0001.mrcs 0.769884
0.582843 000083@denoised.mrcs 0.112308  1 ok      Movies/a,b.mrc 18 81.000000  none    322.000000 0.500000 -0.000000 3 000083@Extract/particles_0001.mrcs 0.555826
1.171786 000084@denoised.mrcs 0.083656  1 ok      c.mrc          6  121.500000 none    322.000000 1.000000 -0.500000 4 000084@Extract/particles_0001.mrcs 0.691860
1.009765 000085@denoised.mrcs 0.0853866 1 ok      =1.mrc         8  162.000000 none    322.000000 0.000000 -0.000000 1 000085@Extract/particles_0001.mrcs 0.735645
1.045976 000086@denoised.mrcs 0.0673678 1 ok      Movies/a,b.mrc 3  202.500000 none    322.000000 0.500000 -0.500000 2 000086@Extract/particles_0001.mrcs 0.826903
0.918861 000087@denoised.mrcs 0.0685516 1 ok      c.mrc          21 243.000000 none    322.000000 1.000000 -0.000000 3 000087@Extract/particles_0001.mrcs 0.743848
1.566759 000088@denoised.mrcs 0.122999  1 ok      =1.mrc         15 283.500000 none    322.000000 0.000000 -0.500000 4 000088@Extract/particles_0001.mrcs 0.755339
1.244901 000089@denoised.mrcs 0.0783286 1 ok      Movies/a,b.mrc 9  324.000000 none    322.000000 0.500000 -0.000000 1 000089@Extract/particles_0001.mrcs 0.812825
0.963870 000090@denoised.mrcs 0.0652929 1 ok      c.mrc          20 364.500000 none    322.000000 1.000000 -0.500000 2 000090@Extract/particles_0001.mrcs 0.779695
0.625964 000091@denoised.mrcs 0.114649  1 ok      =1.mrc         1  0.000000   none    362.250000 0.000000 -0.000000 3 000091@Extract/particles_0001.mrcs 0.552613
1.540285 000092@denoised.mrcs 0.131600  1 ok      Movies/a,b.mrc 21 40.500000  none    362.250000 0.500000 -0.500000 4 000092@Extract/particles_0001.mrcs 0.721698
0.601759 000093@denoised.mrcs 0.121146  1 ok      c.mrc          15 81.000000  none    362.250000 1.000000 -0.000000 1 000093@Extract/particles_0001.mrcs 0.615615
0.628437 000094@denoised.mrcs 0.102814  1 ok      =1.mrc         5  121.500000 none    362.250000 0.000000 -0.500000 2 000094@Extract/particles_0001.mrcs 0.657162
1.049769 000095@denoised.mrcs 0.0840734 1 ok      Movies/a,b.mrc 17 162.000000 none    362.250000 0.500000 -0.000000 3 000095@Extract/particles_0001.mrcs 0.740550
0.609757 000096@denoised.mrcs 0.0964597 1 ok      c.mrc          16 202.500000 none    362.250000 1.000000 -0.500000 4 000096@Extract/particles_0001.mrcs 0.655245
0.934622 000097@denoised.mrcs 0.0727441 1 ok      =1.mrc         4  243.000000 none    362.250000 0.000000 -0.000000 1 000097@Extract/particles_0001.mrcs 0.756503
1.039076 000098@denoised.mrcs 0.0725436 1 ok      Movies/a,b.mrc 19 283.500000 none    362.250000 0.500000 -0.500000 2 000098@Extract/particles_0001.mrcs 0.777882
0.500256 000099@denoised.mrcs 0.0982729 1 ok      c.mrc          17 324.000000 none    362.250000 1.000000 -0.000000 3 000099@Extract/particles_0001.mrcs 0.666706
1.112441 000100@denoised.mrcs 0.0700472 1 ok      =1.mrc         2  364.500000 none    362.250000 0.000000 -0.500000 4 000100@Extract/particles_0001.mrcs 0.731885

